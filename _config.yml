title: Resemblance Between Relatives
author: the Resemblance Between Relatives contributors
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [".*", _build, benchmarks, dist, famlib, tests]

execute:
  # famlib.teaching.site does the executing, side by side. With "off", pages show stored outputs.
  execute_notebooks: cache
  stderr_output: warn

parse:
  myst_enable_extensions: [attrs_block, colon_fence, deflist, dollarmath, smartquotes]

repository:
  url: ""

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - famlib.teaching.site
  config:
    project: Resemblance Between Relatives
    language: en
    html_static_path: [book/_static]
    html_css_files: [book.css]
    html_js_files: [book.js]
    # Summaries are fetched page by page, which a site opened from disk may not do.
    html_show_search_summary: false
    html_context: {default_mode: auto}
    html_theme_options:
      home_page_in_toc: true
      use_download_button: true
      use_fullscreen_button: false
      search_bar_text: Search this book
      # Otherwise the arrow keys would turn the page instead of moving a slider.
      navigation_with_keys: false
    myst_heading_anchors: 3
    nb_render_markdown_format: myst
    nb_merge_streams: true
    nb_code_prompt_show: Show code
    nb_code_prompt_hide: Hide code
    # The site has no kernel, so it needs no widget scripts.
    nb_ipywidgets_js: {}
    mathjax3_config:
      options: {enableMenu: false}
      # A centred equation is padded on the left by the width of its tag, too much for a phone.
      chtml: {displayAlign: left}
    autodoc_member_order: bysource
    autodoc_typehints: none
    napoleon_custom_sections: [[Attributes, params_style]]
    napoleon_use_rtype: false
    toc_object_entries_show_parents: hide
    default_role: literal
    html_use_index: false
    html_domain_indices: false
