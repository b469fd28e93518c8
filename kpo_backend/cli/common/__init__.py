"""The options, inputs and printed tables that several commands share."""
