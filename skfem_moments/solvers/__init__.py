"""Methods for the equation `A C_u Aᵀ = C_f`, their error estimate and the choice between them."""
