"""The kernels that turn a coded frame into samples. The encoder and the decoder share them."""
