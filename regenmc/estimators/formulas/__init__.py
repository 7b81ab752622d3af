"""Evaluate a user's formula on the cycles of many runs at once.

`separation` multiplies out each sum, until the formula is a function of plain averages over the cycles. If those are
averages of Y, τ, U and of their products in pairs, the sums that every run keeps are enough. Otherwise `passes` goes
over the cycles again, one of the `blocks` at a time. So does the jackknife, which uses `increments`.
"""
