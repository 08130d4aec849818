"""The global searches, which choose the starts and the sizes."""
