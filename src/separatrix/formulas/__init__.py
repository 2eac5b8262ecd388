"""Text, LaTeX and SymPy in; expressions out. Text is parsed and never evaluated.

Text (``tokens``) and LaTeX (``latex``) become the same tokens, whose names are looked up (``meanings``) and
which one ``grammar`` turns into a ``syntax`` tree. SymPy is walked into such a tree too (``from_sympy``).
Only ``building`` does any algebra.

Some notations have two usual readings, as 1/2 q has. Where both are likely the formula is refused, with both.
Where one is far more likely it is taken, with a ``FormulaWarning``.
"""
