"""Models of nonresponse across areas."""
