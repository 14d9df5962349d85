"""What can happen to a report, and how likely each explanation of a series is.

`priors` holds how often each thing happens on real series, `weighing` lets the explanations
compete, `readings` turns the outcome into what a model takes, and `findings` puts it into words.
"""
