"""Where arrays live and how the hot loops run. Nothing above asks which device it is on."""
