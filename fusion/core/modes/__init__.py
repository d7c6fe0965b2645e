"""The filter's modes, and every reset. Nothing outside this folder sets a mode or starts a state afresh.

The aids bring evidence; these modules decide what follows from it. Each reset is the smallest that will do,
and is counted under its reason.
"""
