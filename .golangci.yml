version: "2"

run:
  build-tags: [interop, chaos]

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
  settings:
    # The directions of docs/architecture.md. A strict rule lists all that its files may
    # import. A name stands for the packages below it too, unless it ends in $.
    depguard:
      rules:
        xcap:
          list-mode: strict
          files:
            - "${base-path}/xcap/**"
            - "${base-path}/schemas/**"
            - "${base-path}/internal/held/**"
            - "!$test"
            - "!${base-path}/xcap/internal/xmltest/**"
          allow:
            - $gostd
            - github.com/mcx-csc/csc/xcap
            - github.com/mcx-csc/csc/schemas
            - github.com/mcx-csc/csc/internal/held
            - github.com/emiago/sipgo/sip
            - github.com/hashicorp/golang-lru
          deny:
            - {pkg: database/sql, desc: it knows no SQL}
        xmltree:
          list-mode: strict
          files:
            - "${base-path}/xcap/xmltree/**"
            - "!$test"
          allow:
            - $gostd
        cryptography:
          list-mode: strict
          files:
            - "${base-path}/kms/sakke/**"
            - "${base-path}/kms/eccsi/**"
            - "${base-path}/kms/mikey/**"
            - "${base-path}/kms/internal/**"
            - "!$test"
            - "!${base-path}/kms/internal/cryptotest/**"
          allow:
            - $gostd
            - github.com/mcx-csc/csc/kms/sakke
            - github.com/mcx-csc/csc/kms/eccsi
            - github.com/mcx-csc/csc/kms/internal
            - filippo.io
            - golang.org/x
          deny:
            - {pkg: database/sql, desc: it knows no SQL}
            - {pkg: net, desc: it does no input or output}
        # The rule covers the internal packages that client may import, so it holds for
        # all that a radio links. Keep its two lists alike.
        client:
          list-mode: strict
          files:
            - "${base-path}/client/**"
            - "${base-path}/internal/keyring/**"
            - "${base-path}/internal/kmsclient/**"
            - "${base-path}/internal/kmsxml/**"
            - "${base-path}/internal/mcbody/**"
            - "${base-path}/internal/protect/**"
            - "${base-path}/internal/refusal/**"
            - "${base-path}/internal/subscriber/**"
            - "${base-path}/internal/xmlsec/**"
            - "!$test"
          allow:
            - $gostd
            - github.com/mcx-csc/csc/client
            - github.com/mcx-csc/csc/internal/keyring
            - github.com/mcx-csc/csc/internal/kmsclient
            - github.com/mcx-csc/csc/internal/kmsxml
            - github.com/mcx-csc/csc/internal/mcbody
            - github.com/mcx-csc/csc/internal/protect
            - github.com/mcx-csc/csc/internal/refusal
            - github.com/mcx-csc/csc/internal/subscriber
            - github.com/mcx-csc/csc/internal/xmlsec
            - github.com/mcx-csc/csc/kms/eccsi
            - github.com/mcx-csc/csc/kms/mikey
            - github.com/mcx-csc/csc/kms/sakke
            - github.com/mcx-csc/csc/xcap$
            - github.com/mcx-csc/csc/xcap/diff
            - github.com/mcx-csc/csc/xcap/xmltree
            - github.com/coreos/go-oidc
            - github.com/emiago/sipgo/sip
            - github.com/hashicorp/golang-lru
            - golang.org/x
          deny:
            - {pkg: database/sql, desc: it knows no SQL}
        # A service is known only to the wiring and to what stands above all four.
        services:
          files:
            - "$all"
            - "!$test"
            - "!${base-path}/cmd/**"
            - "!${base-path}/internal/server/**"
            - "!${base-path}/internal/roster/**"
          deny:
            - {pkg: github.com/mcx-csc/csc/gms$, desc: the wiring joins the services}
            - {pkg: github.com/mcx-csc/csc/cms$, desc: the wiring joins the services}
            - {pkg: github.com/mcx-csc/csc/idms$, desc: the wiring joins the services}
            - {pkg: github.com/mcx-csc/csc/kms$, desc: the wiring joins the services}
        wiring:
          files:
            - "$all"
            - "!$test"
            - "!${base-path}/cmd/**"
            - "!${base-path}/internal/bench/**"
            - "!${base-path}/internal/csctest/**"
            - "!${base-path}/internal/server/**"
          deny:
            - {pkg: github.com/mcx-csc/csc/internal/server$, desc: only cmd and the test rigs start a server}
            - {pkg: github.com/mcx-csc/csc/internal/roster$, desc: it stands above the services}
        testing:
          files:
            - "$all"
            - "!$test"
            - "!${base-path}/internal/*test/**"
            - "!${base-path}/internal/testenv/**"
            - "!${base-path}/*/internal/*test/**"
          deny:
            - {pkg: github.com/mcx-csc/csc/internal/csctest, desc: it is for tests}
            - {pkg: github.com/mcx-csc/csc/internal/pgtest, desc: it is for tests}
            - {pkg: github.com/mcx-csc/csc/internal/siptest, desc: it is for tests}
            - {pkg: github.com/mcx-csc/csc/internal/testenv, desc: it is for tests}
    errcheck:
      exclude-functions:
        - (net/http.ResponseWriter).Write
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # In tests a response is returned with its body read and closed.
      - path: _test\.go
        linters: [bodyclose]
      # IdMS is the standard's spelling.
      - text: "var-naming: .* should be \\w*IDMS"
        linters: [revive]

formatters:
  enable: [gofmt]
