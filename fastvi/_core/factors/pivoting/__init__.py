"""A sparse LU factor with pivoting, which is stable for any nonsingular matrix."""
