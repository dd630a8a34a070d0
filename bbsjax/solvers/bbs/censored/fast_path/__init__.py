"""The fast path for many censored samples of BBS or BS, which knows which rows it can be sure of.

A march from beta = 0 to infinity cuts that range into cells, and bounds the profile in each. The few cells with the
highest bounds are solved by Newton's method. A row is accepted only if its best beats every bound that is left.

The layout, d, k and heights are those of ``complete.fast_path``, for the failures alone as a weighted sample.
Beta's place is t = d / 2k, from -1 to 1. Then u / alpha = rate v, where rate = k / alpha and v = d_x - 2 k_x t.
"""
