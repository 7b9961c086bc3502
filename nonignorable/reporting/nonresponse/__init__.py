"""The words and table columns of areas with nonresponse."""
