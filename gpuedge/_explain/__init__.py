"""What a clustering says about its graph. Everything here runs on the host."""
