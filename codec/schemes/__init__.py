"""Prediction schemes, one to a file. `codec.schemes.registry` names them."""
