"""How each kind of step is carried out, and which of them a bench can carry out."""
