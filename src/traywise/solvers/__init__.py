"""Any Pyomo model as compiled functions, and the numerical methods that work on them."""
