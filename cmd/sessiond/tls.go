package main

import (
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"os"
	"sync"
	"time"
)

const certificateRecheck = 10 * time.Second

// keyPair returns nil if neither flag is given.
func (f *flagReader) keyPair(certFlag, keyFlag string) *tls.Certificate {
	certFile, keyFile := f.String(certFlag), f.String(keyFlag)
	switch {
	case certFile == "" && keyFile == "":
		return nil
	case certFile == "":
		f.fail(certFlag, "is needed with --%s", keyFlag)
	case keyFile == "":
		f.fail(keyFlag, "is needed with --%s", certFlag)
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		f.fail(certFlag, "cannot be loaded with --%s: %v", keyFlag, err)
	}
	return &pair
}

// authorities returns nil, which means the system's, if the flag is not given.
func (f *flagReader) authorities(name string) *x509.CertPool {
	if f.String(name) == "" {
		return nil
	}
	pool := x509.NewCertPool()
	if pem, err := os.ReadFile(f.String(name)); err != nil {
		f.fail(name, "%v", err)
	} else if !pool.AppendCertsFromPEM(pem) {
		f.fail(name, "%s holds no PEM certificate", f.String(name))
	}
	return pool
}

func (f *flagReader) redisTLS() *tls.Config {
	roots, pair := f.authorities("redis-ca"), f.keyPair("redis-cert", "redis-key")
	if roots == nil && pair == nil {
		return nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots}
	if pair != nil {
		config.Certificates = []tls.Certificate{*pair}
	}
	return config
}

func (f *flagReader) listenerTLS(log *slog.Logger) *tls.Config {
	pair := f.keyPair("tls-cert", "tls-key")
	if pair == nil {
		return nil
	}
	certFile, keyFile := f.String("tls-cert"), f.String("tls-key")
	var mu sync.Mutex
	loaded := time.Now()
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(loaded) > certificateRecheck {
			loaded = time.Now()
			if renewed, err := tls.LoadX509KeyPair(certFile, keyFile); err != nil {
				log.Warn("keeping the old certificate, since --tls-cert cannot be loaded", "cause", err.Error())
			} else {
				pair = &renewed
			}
		}
		return pair, nil
	}}
}
