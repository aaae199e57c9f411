"""A microgrid battery that sells regulation and reserve, shaves its peak and answers a capacity call."""
