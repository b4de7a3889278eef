"""The structure of risk groups: unequal risks, risk lines, classes of amounts and clusters."""
