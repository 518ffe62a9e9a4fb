"""Lives in which each person has a frailty of their own."""
