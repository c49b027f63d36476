version: "2"

run:
  build-tags: [interop, chaos]

linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
  settings:
    errcheck:
      exclude-functions:
        - (net/http.ResponseWriter).Write
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # Test helpers read and close the body before they return the response.
      - path: _test\.go
        linters: [bodyclose]
      # IdMS is the standard's spelling.
      - text: "var-naming: .* should be \\w*IDMS"
        linters: [revive]

formatters:
  enable: [gofmt]
