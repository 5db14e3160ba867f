"""Prediction schemes, one to a file. `twinref.core.codec.schemes.registry` names them."""
