//go:build interop

package interop

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcx-csc/csc/internal/csctest"
	"github.com/mcx-csc/csc/internal/testenv"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
)

// tsharkCapture returns a pcap file of one datagram to MIKEY's port. Nothing is sent.
func tsharkCapture(payload []byte) []byte {
	const rawIPv4, port = 228, 2269
	size := uint32(20 + 8 + len(payload))
	header := []uint32{
		0xA1B2C3D4, 2<<16 | 4, 0, 0, 1 << 16, rawIPv4, // the file
		0, 0, size, size, // the record
		0x45<<24 | size, 0, 64<<24 | 17<<16, 0x7F000001, 0x7F000001, // IPv4
		port<<16 | port, (size - 20) << 16, // UDP
	}
	return append(keysMust(binary.Append(nil, binary.BigEndian, header)), payload...)
}

func TestTsharkDissectsOurIMessage(t *testing.T) {
	t.Parallel()
	s, now, key := csctest.Start(t), time.Now(), mikey.GenerateKey(mikey.GMK)
	gms, alice := keysMust(s.Keyring.KeySet(t.Context(), csctest.ID("gms"), now)), csctest.ID("alice")
	envelope := keysMust(gms.Domain.Encapsulate(key, alice, gms.Period, sakke.Standard))
	for roles, options := range map[string]mikey.Options{"1,2,6,7": {}, "8,9,6,7": {HideIdentities: true}} {
		message := keysMust(gms.Seal(envelope, &mikey.Params{Groups: []string{csctest.North}}, now, options))
		want := [][2]string{
			{"_ws.malformed", ""},
			{"mikey.type", "26"},
			{"mikey.next_payload", "5,11,14,14,14,14,26,21,4"},
			{"mikey.csb_id", "0x" + key.CSBID(alice).String()},
			{"mikey.rand.data", fmt.Sprintf("%x", key.RAND())},
			{"mikey.id.role", roles},
			{"mikey.sakke.params", "1"},
			{"mikey.sakke.idscheme", "2"},
			{"mikey.sakke.data", fmt.Sprintf("%x", envelope.SAKKE)},
			{"mikey.ext.type", "7"},
			{"mikey.sign.type", "2"},
			{"mikey.sign.data", fmt.Sprintf("%x", message[len(message)-129:])},
		}
		if !options.HideIdentities {
			want = append(want, [2]string{"mikey.id.data", strings.Join([]string{gms.URI, alice, s.KMSURI, s.KMSURI}, ",")})
		}
		args := []string{"-n", "-r", keysFile(t, tsharkCapture(message)), "-T", "fields"}
		for _, field := range want {
			args = append(args, "-e", field[0])
		}
		got := strings.Split(strings.TrimSuffix(keysRun(t, "", testenv.Program(t, "tshark"), args...), "\n"), "\t")
		for i, field := range want {
			if got[i] != field[1] {
				t.Errorf("%s is %q, not %q", field[0], got[i], field[1])
			}
		}
	}
}
