"""How close the defaults of `denoise` and `deblur` come to the truth."""
