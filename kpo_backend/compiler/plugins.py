"""The names of the transpiler plugins that the backend uses by default."""

TRANSLATION_PLUGIN = "translator"
SCHEDULING_PLUGIN = "default"
