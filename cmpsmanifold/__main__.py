"""`python -m cmpsmanifold` runs the command."""

from ._cli import main

if __name__ == "__main__":
    main(prog_name="cmpsmanifold")
