"""The plant's equations, as IDAES unit models. All variables are in SI units and indexed by time first."""
