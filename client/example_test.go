package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/mcx-csc/csc/client"
)

// A radio starts, and then follows its groups until the server ends its log-in.
func ExampleClient_Start() {
	system, err := client.New(client.Config{Server: "http://127.0.0.1:8080"})
	if err != nil {
		log.Fatal(err)
	}
	defer system.Close()

	login := client.Login{User: "alice", Password: "correct horse battery"}
	radio, err := system.Start(context.Background(), login, client.Options{
		OnChange: func(c client.Change) { fmt.Println(c.Kind, c.GroupID) },
	})
	if err != nil {
		log.Fatal(err)
	}
	for _, group := range radio.Groups() {
		fmt.Println(group.Name(), group.Members(), group.Key(time.Now()))
	}
	<-radio.Done()
	fmt.Println(radio.Err())
}

// An MCX server holds a live copy of every group and of the service configurations.
func ExampleClient_Start_mcxServer() {
	system, err := client.New(client.Config{
		Server: "https://csc.example.org", SIPTransport: "tls",
		SIP: []string{"node1.example.org:5061", "node2.example.org:5061"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer system.Close()

	ctx := context.Background()
	server, err := system.Start(ctx, client.Login{ClientID: "mcx-server", ClientSecret: "secret"}, client.Options{
		OnTrouble: func(err error) { log.Print(err) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close(ctx)
	if group, ok := server.Group("sip:north@mcx.example.org"); ok {
		fmt.Println(group.Members())
	}
}

// A program restarts from a refresh token, and stores each new one.
func ExampleClient_LogIn() {
	system, err := client.New(client.Config{Server: "http://127.0.0.1:8080"})
	if err != nil {
		log.Fatal(err)
	}
	defer system.Close()

	ctx, stored := context.Background(), "the token from last time"
	session, err := system.LogIn(ctx, client.Login{
		RefreshToken:   stored,
		OnRefreshToken: func(token string) { stored = token },
	})
	if err != nil {
		log.Fatal(err)
	}
	token, err := session.AccessToken(ctx)
	fmt.Println(session.ID(), len(token), err)
}

// Nothing is sent in clear text beyond loopback, unless that is asked for.
func ExampleStepError() {
	system, err := client.New(client.Config{Server: "http://csc.example.org", HTTP: offline{}})
	if err != nil {
		log.Fatal(err)
	}
	defer system.Close()

	_, err = system.LogIn(context.Background(), client.Login{User: "alice", Password: "secret"})
	if failed, ok := errors.AsType[*client.StepError](err); ok {
		fmt.Println(failed.Step, errors.Is(err, client.ErrClearText))
	}
	// Output: initial configuration true
}

// offline is a transport that reaches nothing.
type offline struct{}

func (offline) RoundTrip(*http.Request) (*http.Response, error) { return nil, errors.New("offline") }
