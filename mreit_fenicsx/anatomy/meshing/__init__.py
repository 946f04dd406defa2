"""From a label image to tetrahedra that follow smooth surfaces between its tissues."""
