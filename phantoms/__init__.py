"""Moving anatomy and coil maps for simulations."""
