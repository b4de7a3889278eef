"""The reports that compare families of claim numbers, multiplicities or sizes."""
