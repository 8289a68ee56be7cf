"""Questions that take several fits or several predictions to answer."""
