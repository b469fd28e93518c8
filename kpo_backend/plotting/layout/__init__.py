"""What figures and the page share: the scene, its lanes and its time axis."""
