"""The declaration of parameters, their checks, and their files."""
