"""`python -m nonignorable`."""

from nonignorable.cli import main

if __name__ == "__main__":
    main()
