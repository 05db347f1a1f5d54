"""The estimators for several inputs and outputs, in matrix form.

With ny outputs and nu inputs, z = (Y; U) has nz = ny + nu rows, outputs first, and a column per
experiment. A response h = (h_Y; h_U) gives G = h_Y·h_U⁻¹. Matrices have their lines on the last
axis. What a method does here follows from its `Traits`.

References
----------
Pintelon and Schoukens, *System Identification: A Frequency Domain Approach*, 2nd ed. (2012),
chapters 4 and 7.
"""
