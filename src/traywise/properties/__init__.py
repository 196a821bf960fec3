"""Components and thermodynamic methods, written once for numbers, Pyomo and CasADi alike."""
