"""Random fields, forms and surfaces, and the covariance matrices that they give."""
