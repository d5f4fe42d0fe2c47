"""What the manometric and volumetric estimators share: a meter's readings become a total."""
