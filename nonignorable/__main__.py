"""`python -m nonignorable`."""

from nonignorable.cli import run

if __name__ == "__main__":
    run()
