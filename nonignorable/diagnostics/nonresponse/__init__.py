"""What the draws say of areas with nonresponse."""
