site_name: clusterflight
use_directory_urls: false # so that site/ can be read from disk
theme: {name: readthedocs, highlightjs: false}
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - toc:
      slugify: !!python/name:markdown.extensions.toc.slugify_unicode
nav:
  - index.md
  - Getting started: [tutorial.md, install.md, console.md]
  - Maneuvers: [planning.md, long-plans.md, phasing.md, avoidance.md, relative-elements.md]
  - Navigation: [navigation.md, screening.md, track-or-target.md]
  - Attitude and swarms: [pointing.md, triangulation.md, inspection.md]
  - Closed loop and operations: [scenarios.md, executive.md, operations.md, safety.md]
  - Files: [files.md, telemetry.md, formats.md]
  - Services: [services.md, deployment.md, wire.md, compatibility.md]
  - Methods: [models.md, atmosphere.md, planner-methods.md, benchmarks.md, architecture.md]
  - Message reference:
      - messages/index.md
      - messages/maneuver.md
      - messages/navigation.md
      - messages/pointing.md
      - messages/swarm.md
      - messages/executive.md
      - messages/scenario.md
      - messages/shell.md
      - messages/common.md
