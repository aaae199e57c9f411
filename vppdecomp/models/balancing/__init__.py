"""Batteries and shiftable demand that cover wind forecast errors, over a multistage tree."""
