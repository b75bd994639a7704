"""What is the model? The basis, transforms, links, parameters and curves."""
