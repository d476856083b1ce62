"""Binary stars and understated errors: what repeats say of them, and the parts that fit them."""
