package bench

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/mcx-csc/csc/kms/eccsi"
	"github.com/mcx-csc/csc/kms/mikey"
	"github.com/mcx-csc/csc/kms/sakke"
	"github.com/mcx-csc/csc/xcap/diff"
)

// bareKeys does the server's public-key operations, and nothing else.
type bareKeys struct {
	encryption     *sakke.MasterKey
	authentication *eccsi.MasterKey
	gms            *eccsi.SigningKey
	tokens         *rsa.PrivateKey
}

func newBareKeys(ctx context.Context) (k *bareKeys, err error) {
	k = &bareKeys{encryption: sakke.GenerateMasterKey(), authentication: eccsi.GenerateMasterKey()}
	k.gms = k.authentication.Issue(random(sha256.Size))
	if k.tokens, err = rsa.GenerateKey(rand.Reader, 2048); err != nil {
		return nil, err
	}
	// The tables of a key are built once it has been used for a while.
	_, err = onAllCores(ctx, 64, func() error { return k.startRadio(1) })
	return k, err
}

func random(size int) []byte {
	b := make([]byte, size)
	rand.Read(b)
	return b
}

// deliverKey encapsulates a key to a new identity and signs the result.
func (k *bareKeys) deliverKey() error {
	data, err := k.encryption.Public().Encapsulate(random(sha256.Size), random(sakke.SecretSize), sakke.Standard)
	k.gms.Sign(data)
	return err
}

// startRadio signs an access token and an ID token, issues a key set and delivers each group's key.
func (k *bareKeys) startRadio(groups int) error {
	id := random(sha256.Size)
	k.authentication.Issue(id)
	_, err := k.encryption.Issue(id)
	for range 2 {
		_, signing := rsa.SignPKCS1v15(nil, k.tokens, crypto.SHA256, id)
		err = errors.Join(err, signing)
	}
	for range groups {
		err = errors.Join(err, k.deliverKey())
	}
	return err
}

func onAllCores(ctx context.Context, count int, work func() error) (time.Duration, error) {
	began := time.Now()
	err := each(ctx, count, runtime.GOMAXPROCS(0), func(context.Context, int) error { return work() })
	return time.Since(began), err
}

// sampleDuring runs sample now and then for as long as work lasts, and returns
// its processor time. Samples from before and after would not do: the speed of a
// virtual core drifts by a third within a minute.
func sampleDuring(sample, work func() error) (spent time.Duration, count int, err error) {
	const duty = 40 // the pause after a sample, in times its length
	outcome := make(chan error, 1)
	go func() { outcome <- work() }()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	for {
		before := threadTime()
		err = cmp.Or(err, sample())
		took := threadTime() - before
		spent, count = spent+took, count+1
		select {
		case failure := <-outcome:
			return spent, count, cmp.Or(failure, err)
		case <-time.After(duty * took):
		}
	}
}

// keyMessages returns the group keys in a NOTIFY's body, unopened.
func keyMessages(body []byte) (messages []*mikey.Message, err error) {
	report, err := diff.Parse(body)
	if err != nil {
		return nil, err
	}
	for _, change := range report.Changes {
		if change.Element == nil {
			continue
		}
		for e := range change.Element.Walk() {
			if e.Name.Local != "GKTP" {
				continue
			}
			raw, err := hex.DecodeString(e.Text())
			if err != nil {
				return nil, err
			}
			message, err := mikey.Parse(raw, time.Now())
			if err != nil {
				return nil, err
			}
			messages = append(messages, message)
		}
	}
	return messages, nil
}

// openedOneIn is how few radios open their keys. That costs a radio more than
// its whole start-up costs the server, and is done when the clock has stopped.
const openedOneIn = 100

// open verifies and opens a key message as its receiver.
func (in *installation) open(message *mikey.Message, receiver *mikey.KeySet) (*mikey.Key, error) {
	verified, err := message.Verify(receiver.Domain, in.url()+"/xcap-root/"+groupsAUID)
	if err != nil {
		return nil, fmt.Errorf("the group key of %s: %w", receiver.URI, err)
	}
	key, _, err := verified.Open(receiver)
	if err != nil {
		return nil, fmt.Errorf("the group key of %s: %w", receiver.URI, err)
	}
	return key, nil
}
