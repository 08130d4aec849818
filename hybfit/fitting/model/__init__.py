"""One block as a least-squares problem, and the two forms of its solutions: poles and sites."""
