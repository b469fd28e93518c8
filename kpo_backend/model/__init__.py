"""The device, its operators, eigenbasis and noise."""
