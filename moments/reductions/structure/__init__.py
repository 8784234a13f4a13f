"""Large problems whose structure gives one small second-order cone program."""
