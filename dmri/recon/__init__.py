"""Scan -> Series: prepare the coils, choose weights, solve."""
