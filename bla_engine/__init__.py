"""The science of the best linear approximation: arrays in, arrays out."""
