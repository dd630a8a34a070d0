"""Newton's method from many starts, for any model, penalty and kind of data. docs/newton.md describes it.

In the order of the work: ``solver`` takes a chunk of samples, ``origin`` finds each one's first start, and ``chart``
lays coordinates round it. ``rounds`` then asks ``starts`` for runs, which queue for ``lanes``. At each turn
``objective`` gives a lane its derivatives, ``run`` takes a step, and ``endings`` says whether the run is over.
``constraints`` keeps the steps on a surface, where functions of the parameters are held at values.

The processor works fastest along an array's last axis, so that is its long one. Data have the shape (samples, n), or
(lanes, n). Everything else has the lanes last: a vector has the shape (p, lanes), and one number (1, lanes).
"""
