"""pandapower nets: loading, checking and converting them."""
