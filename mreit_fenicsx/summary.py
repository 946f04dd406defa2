"""One description of an object, for the terminal and for Jupyter."""

import html


class Summarised:
    """A record that prints its `summary` as text, and shows it as a table in Jupyter."""

    def summary(self) -> list[tuple[str, str]]:
        """Describe it in a few lines, as `print` does.

        Returns:
            Rows of a name and a text.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        rows = self.summary()
        width = max(len(name) for name, _ in rows)
        return "\n".join([type(self).__name__, *(f"  {name:<{width}}  {text}" for name, text in rows)])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align: left">{1}</{0}>'.format
        rows = (
            f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
            for name, text in self.summary()
        )
        # The class keeps MathJax away from dollar signs in file names.
        caption = f"<caption>{type(self).__name__}</caption>"
        return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{"".join(rows)}</table>'
