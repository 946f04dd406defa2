"""The reduced-basis layer: forward models that project the shunt model onto a few vectors."""
