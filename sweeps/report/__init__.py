"""One offline HTML page about a store. Its script draws the plots from data inside the page."""
